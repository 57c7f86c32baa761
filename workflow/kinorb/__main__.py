from kinorb.cli.main import run

run()

# The rule names of release 0.3 that scripts may still use.


rule new_antenna_map:
    """Make the antenna maps. Forcing this rule forces estimate_antenna_map."""
    input:
        gathered(rules.estimate_antenna_map.output.map),


for name in ("write_receipt", "list_receipts", "simulate_archive"):

    rule:
        """Do the same as download_all."""
        name:
            name
        input:
            rules.download_all.input,

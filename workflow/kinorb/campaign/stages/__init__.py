"""From records to tables, a module a stage. The commands and the jobs share them."""

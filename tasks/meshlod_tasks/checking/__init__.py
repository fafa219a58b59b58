"""Run the checks of `meshlod.verify` over a whole dataset, on local workers."""

"""One module for each surface format. `catalog.py` lists them."""

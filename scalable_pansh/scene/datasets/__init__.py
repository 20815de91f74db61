"""A scene as an xarray Dataset, and the way back."""

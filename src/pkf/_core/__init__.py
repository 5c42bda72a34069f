"""The numerics: arrays in, arrays out, with no anndata, pandas or matplotlib."""

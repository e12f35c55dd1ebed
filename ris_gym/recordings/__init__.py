"""From users' MATLAB, HDF5 and NumPy files to traces."""

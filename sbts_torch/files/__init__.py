"""Everything that touches the disk: price files in, paths and saved models out."""

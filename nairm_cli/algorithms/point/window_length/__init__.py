"""The choice of T: which windows are solved, and which of them is returned."""

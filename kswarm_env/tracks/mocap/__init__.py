"""Motion capture exports. Each has a header of its own, over rows that hold many objects side by side."""

"""From a file to `Curves`: bytes -> cells of text -> a table with a header -> curves."""

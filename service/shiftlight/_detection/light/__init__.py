"""LIGHT (Nguyen and Vreeken): the transform, the tree, the incremental divergences, and the method as published."""

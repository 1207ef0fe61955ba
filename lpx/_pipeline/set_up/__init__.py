"""What is solved before a plan's stages run: a reference, or a presolved LP."""

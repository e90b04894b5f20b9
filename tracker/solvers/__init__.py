"""The paper's methods and the ladder that chooses between them: arrays in, arrays out."""

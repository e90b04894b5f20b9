"""A target's rows are gathered into epochs, whatever they measure."""

"""One page that tells a customer how a site performs."""

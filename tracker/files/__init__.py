"""Text, tables, site files, fixes and recordings, each format's reader beside its writer."""

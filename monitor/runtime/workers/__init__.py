"""When and where closed windows are worked on."""

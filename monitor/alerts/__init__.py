"""Rules on messages: `rules` checks and compiles them, `watch` follows one, `engine` all, `hooks` acts."""

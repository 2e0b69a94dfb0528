"""Users' files, as people really save them. Every file enters here."""

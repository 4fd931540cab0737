"""The page that `surf app` opens. Only `page` and what it imports need the `app` extra."""

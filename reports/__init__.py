"""Result records and their rendering."""

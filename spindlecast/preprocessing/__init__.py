"""What happens to the sensors' signal before it is searched: filters, artefact checks, and the count of time."""

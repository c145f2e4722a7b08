"""report.html, and the `kswarm run` folders that its lines lead to."""

"""Values printed in the papers, and small example inputs."""

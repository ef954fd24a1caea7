"""Running a collection: it joins RSA's logs, their checkpoints and the outputs."""

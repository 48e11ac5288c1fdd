"""From the words of a command to the objects that it runs.

arguments   sorts the words into flags and keys
composition lets Hydra compose the YAML files
layers      lays a --config file and the typed keys over those
references  resolves ${…}
values      reads each value as its key requires
settings    does all this for each job of a sweep
studies     makes the study, or the arguments of `simulate` or `estimate`
"""

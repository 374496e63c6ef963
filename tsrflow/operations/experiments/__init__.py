"""Run the pipeline in a private copy of a workspace, and save the result as a DVC experiment.

- `session` takes a snapshot of the user's workspace, and `sandbox` is the copy that runs it.
- `stage_reuse` decides which stages of other runs need not run again.
- `sweep` plans the trials of a sweep, and `trial` runs one of them on a worker.
"""

"""The only code that imports DVC, starts it, or knows the format of its files.

DVC's public commands do the work wherever they serve: `repro`, `status --json`, `dag --dot`,
`checkout`, `push` and `pull` in `commands`, and `exp push`, `exp pull` and `exp remove` in
`experiments`.

These jobs have no command that serves. Each module says why, and needs a look when DVC is upgraded:

- `experiments` saves and lists experiments.
- `config` shares one workspace's cache and remotes with another.
- `lockfile` takes a stage over from another run.
- `cache` finds the files that only certain runs have stored.
"""

"""The keys of a build, the YAML file that holds them, and the settings that decide a segment's bytes."""

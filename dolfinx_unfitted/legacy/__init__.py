"""The rules of earlier releases, which serve only to resume the runs that those stored."""

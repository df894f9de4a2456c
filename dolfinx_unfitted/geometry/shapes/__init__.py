"""The shapes that users make, each of which says where its outline is."""

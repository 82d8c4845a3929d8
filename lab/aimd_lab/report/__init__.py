"""Offline pages and terminal tables. `page`, `charts` and `tables` serve any command's output."""

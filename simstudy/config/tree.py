"""This has moved to `user_files`."""

from .user_files import conf_folder as conf_folder

"""Start-up hook."""

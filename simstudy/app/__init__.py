"""The page in the browser, which `simstudy app` serves."""

from tests.support.validation import session_cache, validate_new_fmus  # noqa: F401

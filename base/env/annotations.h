#pragma once

// For Clang's analysis of which lock guards what, which scripts/lint runs.
#ifdef __clang__
#define LOCK_ANNOTATION(...) __attribute__((__VA_ARGS__))
#else
#define LOCK_ANNOTATION(...)
#endif

#define PROTECTED_BY(mutex) LOCK_ANNOTATION(guarded_by(mutex))
// On a function or a lambda.
#define REQUIRES(...) LOCK_ANNOTATION(requires_capability(__VA_ARGS__))
// On a function that is safe for a reason which the analysis cannot see. Give the reason.
#define UNCHECKED_LOCKING LOCK_ANNOTATION(no_thread_safety_analysis)

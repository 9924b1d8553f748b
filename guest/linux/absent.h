/*
 * Stubs out the kernel features that the lock's source mentions, but that our guest does not need.
 */
#pragma once

/* Sections, linkage and hints for checkers. */
#define __init
#define __initdata
#define __lockfunc
#define __percpu
#define __read_mostly
#define __ro_after_init
#define __user
#define __visible
#define EXPORT_SYMBOL(name)
#define EXPORT_SYMBOL_GPL(name)
#define kcsan_release() ((void)0)

/* Boot parameters are ignored. Their variables keep the values that the source gives them. */
#define early_param(name, parser)
#define __setup(name, parser)
#define module_param(...)
#define core_param(...)
#define MODULE_PARM_DESC(...)

/*
 * Initcalls do not run. A glue file, which is the user's header given as LINUX_GLUE, can call the
 * ones that it needs from its AT_BOOT macro.
 */
#define early_initcall(function)
#define core_initcall(function)
#define late_initcall(function)

/* The kernel's log. */
#define pr_debug(...) ((void)0)
#define pr_info(...) ((void)0)

/* Tracepoints. */
#define DECLARE_TRACEPOINT(name)
#define tracepoint_enabled(name) false
#define trace_contention_begin(...) ((void)0)
#define trace_contention_end(...) ((void)0)

/* These let lockevent_read compile. That function serves debugfs, and is never called here. */
typedef long ssize_t;
typedef long long loff_t;

struct file {
    void *i_private;
};

#define EBADF 9
#define file_inode(file) (file)
#define snprintf(...) 0
#define simple_read_from_buffer(...) 0

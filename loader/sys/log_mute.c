#include "loader/sys/log_mute.h"

#include <bpf/libbpf.h>
#include <pthread.h>
#include <xdp/libxdp.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static unsigned int mutes_in_process;
static _Atomic libbpf_print_fn_t their_libbpf_logger;
static _Atomic libxdp_print_fn_t their_libxdp_logger;

static _Thread_local unsigned int mutes_in_thread;
static _Thread_local char kernel_complaint[256];

/* Captures the kernel's message for a netlink error, which libbpf only prints. */
static void kernel_message_capture(const char *format, va_list args)
{
	static const char marker[] = "Kernel error message: ";
	char line[sizeof(kernel_complaint)];
	const char *found;

	vsnprintf(line, sizeof(line), format, args);
	found = strstr(line, marker);
	if (found) {
		found += strlen(marker);
		snprintf(kernel_complaint, sizeof(kernel_complaint), "%.*s",
			 (int)strcspn(found, "\n"), found);
	}
}

static int log_libbpf(enum libbpf_print_level level, const char *format, va_list args)
{
	const libbpf_print_fn_t theirs = their_libbpf_logger;

	if (!mutes_in_thread)
		return theirs ? theirs(level, format, args) : 0;
	if (level == LIBBPF_WARN)
		kernel_message_capture(format, args);
	return 0;
}

static int log_libxdp(enum libxdp_print_level level, const char *format, va_list args)
{
	const libxdp_print_fn_t theirs = their_libxdp_logger;

	return theirs && !mutes_in_thread ? theirs(level, format, args) : 0;
}

bool log_mute_begin(void)
{
	mutes_in_thread++;
	kernel_complaint[0] = '\0';
	pthread_mutex_lock(&lock);
	if (!mutes_in_process++) {
		their_libbpf_logger = libbpf_set_print(log_libbpf);
		their_libxdp_logger = libxdp_set_print(log_libxdp);
	}
	pthread_mutex_unlock(&lock);
	return true;
}

void log_mute_end(bool *log_muted)
{
	if (!*log_muted)
		return;
	*log_muted = false;
	mutes_in_thread--;
	pthread_mutex_lock(&lock);
	if (!--mutes_in_process) {
		libbpf_set_print(their_libbpf_logger);
		libxdp_set_print(their_libxdp_logger);
	}
	pthread_mutex_unlock(&lock);
}

const char *libraries_kernel_complaint(void)
{
	return kernel_complaint;
}

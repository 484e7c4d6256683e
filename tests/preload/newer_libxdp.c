/* For LD_PRELOAD. Makes libxdp treat the dispatcher with the id $OLD_DISPATCHER as libxdp 1.6
 * treats one of 1.3: no program can join it, and programs can leave it only all at once. */
#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <xdp/libxdp.h>

#define REAL(function) ((__typeof__(function) *)dlsym(RTLD_NEXT, #function))

/* Returns how many programs the old dispatcher holds, or 0 if the interface has another. */
static size_t programs_held(int ifindex)
{
	struct xdp_multiprog *all = xdp_multiprog__get_from_ifindex(ifindex);
	const char *old = getenv("OLD_DISPATCHER");
	size_t count = 0;

	if (libxdp_get_error(all))
		return 0;
	if (old && xdp_program__id(xdp_multiprog__main_prog(all)) == strtoul(old, NULL, 10))
		count = xdp_multiprog__program_count(all);
	xdp_multiprog__close(all);
	return count;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
int xdp_program__attach(struct xdp_program *program, int ifindex, enum xdp_attach_mode mode,
			unsigned int flags)
{
	if (programs_held(ifindex))
		return -EBUSY;
	return REAL(xdp_program__attach)(program, ifindex, mode, flags);
}

int xdp_program__detach_multi(struct xdp_program **programs, size_t count, int ifindex,
			      enum xdp_attach_mode mode, unsigned int flags)
{
	if (programs_held(ifindex) > count)
		return -EBUSY;
	return REAL(xdp_program__detach_multi)(programs, count, ifindex, mode, flags);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

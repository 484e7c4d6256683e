#include "loader/attach/mtu.h"

#include <linux/sockios.h>

#include "loader/sys/quirks.h"

/* Returns a port of @link that leaves its MTU unchecked, or NULL. */
static const struct link *unchecked_port(const struct links *links, const struct link *link,
					 bool *takes_frags)
{
	const struct link *found = NULL;

	*takes_frags = true;
	for_each_port(port, links, link) {
		const struct driver driver = driver_of(port);

		if (!quirks_mtu_is_unchecked(port, &driver))
			continue;
		found = port;
		*takes_frags &= !!(driver.xdp_features & XDP_CAN_TAKE_FRAGS);
	}
	return found;
}

void mtu_plan(const struct links *links, struct target *target, struct diag *diag)
{
	bool takes_frags;
	const struct link *port = unchecked_port(links, target->link, &takes_frags);

	if (!port)
		return;
	if (takes_frags) {
		target->needs_frags = true;
	} else if (target->mode == XDPCLS_MODE_ANY && !target->link->has_xdp) {
		target->mode = XDPCLS_MODE_GENERIC;
		target->is_generic = true;
		diag_warn(
			diag, NULL,
			"%s gets generic mode, since in native mode this kernel's driver would lose jumbo frames" HELP
			"if its MTU stays at %d or less, --mode native is faster",
			target->link->name, SINGLE_BUFFER_MTU_MAX);
	} else if (!target->needs_frags) {
		diag_warn(diag, NULL,
			  "in native mode %s loses large frames if its MTU is raised past %d" HELP
			  "use --mode generic for jumbo frames",
			  port->name, SINGLE_BUFFER_MTU_MAX);
	}
}

void mtu_warn(const struct links *links, struct diag *diag)
{
	vec_for_each(link, &links->all) {
		bool takes_frags;

		if (link->filter == FILTER_NATIVE && link->has_xdp &&
		    link->mtu > SINGLE_BUFFER_MTU_MAX &&
		    unchecked_port(links, link, &takes_frags) &&
		    (link->lacks_frags || !takes_frags))
			diag_warn(
				diag, NULL,
				"the MTU of %s was raised to %u under its native program, so large frames are lost" HELP
				"run 'xdpcls detach %s' and 'xdpcls attach %s'",
				link->name, link->mtu, link->name, link->name);
	}
}

static int mtu_set(const struct link *link, uint32_t mtu)
{
	return link_ioctl(link, SIOCSIFMTU, &(struct ifreq){ .ifr_mtu = (int)mtu });
}

int mtu_lower(struct links *before, const struct link *link, struct diag *diag)
{
	int status;

	TRY(links_read(before, diag));
	status = mtu_set(link, SINGLE_BUFFER_MTU_MAX);
	return status ? system_fail(diag, status, "lower the MTU of %s to detach", link->name) : 0;
}

/* The kernel also lowered the upper devices' MTUs. Each can rise only after the ones below it. */
void mtu_restore(const struct links *before, struct diag *diag)
{
	AUTO_LINKS struct links now = { 0 };
	const struct link *stuck = NULL;

	for (bool has_risen = true; has_risen && !links_read(&now, &(struct diag){ 0 });) {
		has_risen = false;
		stuck = NULL;
		vec_for_each(link, &now.all) {
			const struct link *was = links_at(before, link->ifindex);

			if (!was || link->mtu >= was->mtu)
				continue;
			if (mtu_set(link, was->mtu))
				stuck = was;
			else
				has_risen = true;
		}
	}
	if (stuck)
		diag_warn(diag, NULL, "the MTU of %s had to be lowered, and cannot go back to %u",
			  stuck->name, stuck->mtu);
}

#include "loader/offload/devices.h"

#include "compiler/base/digest.h"
#include "loader/attach/attach.h"
#include "loader/attach/netns.h"
#include "loader/attach/targets.h"
#include "loader/interfaces/coverage.h"

struct search {
	struct devices *devices;
	const struct session *session;
	const struct xdpcls_attach_opts *wanted;
};

static int is_wanted(const struct search *search, const struct links *links,
		     const struct link *link, struct diag *diag)
{
	for (size_t i = 0; search->wanted && i < search->wanted->n_devices; i++) {
		const struct link *named;

		TRY(links_find(links, search->wanted->devices[i], &named, diag));
		if (named == link)
			return 1;
	}
	return 0;
}

static u128 link_digest(u128 before, const struct link *link)
{
	return digest_add(before + link->ifindex, link->name, strlen(link->name));
}

static int device_add(struct devices *devices, const struct links *links, const struct link *link)
{
	const char *name = arena_strndup(&devices->arena, link->name, strlen(link->name));

	for_each_member(member, links, link)
		if (link_has_port(link, member))
			devices->digest = link_digest(devices->digest, member);
	for (; link; link = links_master(links, link))
		devices->digest = link_digest(devices->digest, link);
	return name ? vec_push(&devices->arena, &devices->names, name) : -ENOMEM;
}

static int namespace_search(void *context, uint64_t netns, const struct links *links,
			    struct diag *diag)
{
	const struct search *search = context;

	vec_for_each(link, &links->all) {
		int found = netns ? 0 : is_wanted(search, links, link, diag);

		if (!found)
			found = attachment_find(search->session, link,
						&(struct xdpcls_attachment){ 0 }, diag);
		TRY(found);
		search->devices->is_shared |= found && netns;
		if (found && !netns && device_add(search->devices, links, link))
			return diag_no_memory(diag);
	}
	return 0;
}

int devices_find(struct devices *devices, const struct session *session,
		 const struct xdpcls_attach_opts *wanted, struct diag *diag)
{
	return netns_visit_all(session, namespace_search,
			       &(struct search){ devices, session, wanted }, diag);
}

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): it does not see AUTO_FREE */
void devices_warn_of_names(const struct session *session, const struct image *rules,
			   struct diag *diag)
{
	AUTO_FREE bool *is_seen = calloc(rules->interfaces.count + 1, sizeof(*is_seen));
	AUTO_LINKS struct links links = { 0 };
	AUTO_LINKS struct links marked = { 0 };
	struct diag ignored = { 0 };

	if (!is_seen || links_read(&links, &ignored) ||
	    targets_mark(&marked, &links, NULL, session, &ignored))
		return;
	coverage_note_names(is_seen, rules, &marked);
	coverage_warn_of_names(is_seen, rules, diag);
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */

#include "loader/attach/recovery.h"

#include "loader/attach/dispatcher_pins.h"
#include "loader/attach/netns.h"
#include "loader/instance/generation.h"
#include "loader/instance/saved.h"
#include "loader/sys/bpffs.h"

/* An instance that was found through one of its attached programs. */
struct sighting {
	uint32_t ids[SHARED_MAPS];
	const struct link *link;
};

struct search {
	const struct session *session;
	struct sighting named, unnamed; /* the first release writes no name */
	bool has_several_unnamed;
};

/* Returns SHARED_MAPS if @id is gone, or is no shared map. */
static enum shared_map shared_map_of(uint32_t id)
{
	AUTO_CLOSE int fd = bpf_map_get_fd_by_id(id);
	struct bpf_map_info info;
	enum shared_map map = 0;

	if (fd < 0 || map_describe(fd, &info))
		return SHARED_MAPS;
	while (map < SHARED_MAPS &&
	       strncmp(info.name, shared_map_names[map], sizeof(info.name) - 1) != 0)
		map++;
	return map;
}

static bool saved_ids_find(const struct session *session, uint32_t ids[SHARED_MAPS])
{
	if (saved_map_ids_read(session, ids))
		return false;
	for (enum shared_map map = 0; map < SHARED_MAPS; map++)
		if (shared_map_of(ids[map]) != map)
			ids[map] = 0;
	return ids[MAP_ROOT];
}

static bool program_ids_find(int program_fd, uint32_t ids[SHARED_MAPS])
{
	struct bpf_prog_info info = { 0 };
	uint32_t used[PROGRAM_MAPS_MAX], size = sizeof(info);

	if (bpf_obj_get_info_by_fd(program_fd, &info, &size) ||
	    (strcmp(info.name, PROGRAM_PLAIN) != 0 && strcmp(info.name, PROGRAM_FRAGS) != 0))
		return false;
	for (int i = program_map_ids(program_fd, used); i-- > 0;) {
		const enum shared_map map = shared_map_of(used[i]);

		if (map < SHARED_MAPS)
			ids[map] = used[i];
	}
	return ids[MAP_ROOT];
}

/* Returns the header of the policy in force, or NULL. The caller frees it. */
static struct root *header_of(uint32_t roots_id)
{
	AUTO_CLOSE int roots_fd = bpf_map_get_fd_by_id(roots_id);
	AUTO_CLOSE int fd = -1;
	struct root *header = NULL;
	uint32_t id;

	if (roots_fd >= 0 && !map_slot_id(roots_fd, ROOT_IN_FORCE, &id) && id)
		fd = bpf_map_get_fd_by_id(id);
	if (fd >= 0)
		generation_read_header(fd, &header, &(struct diag){ 0 });
	return header;
}

static bool pin_holds(struct path directory, uint32_t roots_id)
{
	AUTO_CLOSE int fd =
		bpf_obj_get(path_of("%s/%s", directory.text, shared_map_names[MAP_ROOT]).text);
	struct bpf_map_info info;

	return fd >= 0 && !map_describe(fd, &info) && info.id == roots_id;
}

/* Whether the pins or the files of some instance lead to these maps. */
static bool is_claimed(uint32_t roots_id)
{
	AUTO_CLOSEDIR DIR *pinned = opendir(path_of("%s/xdpcls", bpffs_root()).text);
	AUTO_CLOSEDIR DIR *saved = opendir(STATE_ROOT);
	uint32_t ids[SHARED_MAPS];
	const char *name;

	while ((name = directory_next(pinned, "")))
		if (pin_holds(path_of("%s/xdpcls/%s", bpffs_root(), name), roots_id))
			return true;
	while ((name = directory_next(saved, ""))) {
		const struct session other = { .state_directory = path_of(STATE_ROOT "/%s", name) };

		if (!saved_map_ids_read(&other, ids) && ids[MAP_ROOT] == roots_id)
			return true;
	}
	return pin_holds(path_of("%s/xdp/globals", bpffs_root()), roots_id);
}

static void program_examine(struct search *search, const struct link *link, int program_fd)
{
	struct sighting sighting = { .link = link };
	AUTO_FREE struct root *header = NULL;

	if (program_ids_find(program_fd, sighting.ids))
		header = header_of(sighting.ids[MAP_ROOT]);
	if (!header)
		return;
	if (!strncmp(header->instance, search->session->name, sizeof(header->instance))) {
		search->named = sighting;
	} else if (!*header->instance && !is_claimed(sighting.ids[MAP_ROOT])) {
		search->has_several_unnamed |=
			search->unnamed.link &&
			search->unnamed.ids[MAP_ROOT] != sighting.ids[MAP_ROOT];
		search->unnamed = sighting;
	}
}

static void link_examine(struct search *search, const struct link *link)
{
	AUTO_ATTACHED_PROGS struct attached_progs attached_progs = { 0 };
	AUTO_COMPONENTS struct components components = { 0 };
	struct xdp_program *each = NULL;

	if (attached_progs_read(&attached_progs, search->session, link, &(struct diag){ 0 }))
		return;
	while (attached_progs.all && (each = attached_prog_after(attached_progs.all, each)))
		program_examine(search, link, xdp_program__fd(each));
	if (!components_open(&components, &attached_progs))
		for (size_t i = 0; i < components.count; i++)
			program_examine(search, link, components.at[i].program_fd);
}

/* Most instances are the default one, so a single unnamed filter is assumed to be that. */
static const struct sighting *sighting_choose(const struct search *search, struct diag *diag)
{
	const struct link *link = search->unnamed.link;

	if (search->named.link)
		return &search->named;
	if (!link)
		return NULL;
	if (!search->has_several_unnamed && session_is_default(search->session))
		return &search->unnamed;
	diag_warn(
		diag, NULL,
		"%s runs a filter of an earlier xdpcls, whose state is lost and whose instance is unknown" HELP
		"'xdp-loader unload --all %s' removes it",
		link->name, link->name);
	return NULL;
}

static bool attached_ids_find(const struct session *session, uint32_t ids[SHARED_MAPS],
			      struct diag *diag)
{
	AUTO_LINKS struct links links = { 0 };
	struct search search = { session };
	const struct sighting *found;

	if (links_read(&links, &(struct diag){ 0 }))
		return false;
	vec_for_each(link, &links.all)
		if (link->has_xdp)
			link_examine(&search, link);
	found = sighting_choose(&search, diag);
	if (!found)
		return false;
	memcpy(ids, found->ids, sizeof(found->ids));
	if (session->lock)
		diag_warn(diag, NULL,
			  "the state of instance '%s' was lost, and its filter was found on %s",
			  session->name, found->link->name);
	return true;
}

bool recovery_find_maps(const struct session *session, uint32_t ids[SHARED_MAPS], struct diag *diag)
{
	const bool has_roots = session->maps.open && session->maps.fd[MAP_ROOT] >= 0;

	return saved_ids_find(session, ids) ||
	       (!has_roots && attached_ids_find(session, ids, diag));
}

static void dispatcher_repin(const struct session *session, const struct link *link)
{
	AUTO_ATTACHED_PROGS struct attached_progs attached_progs = { 0 };
	AUTO_COMPONENTS struct components components = { 0 };
	bool holds_instance = false;

	if (attached_progs_read(&attached_progs, session, link, &(struct diag){ 0 }) ||
	    components_open(&components, &attached_progs))
		return;
	for (size_t i = 0; i < components.count; i++)
		holds_instance |=
			program_uses_map(components.at[i].program_fd, session->identity) > 0;
	if (holds_instance)
		components_pin(&components, &attached_progs, link);
}

static int repin_in_namespace(void *session, uint64_t netns UNUSED, const struct links *links,
			      struct diag *diag UNUSED)
{
	vec_for_each(link, &links->all)
		if (link->has_xdp)
			dispatcher_repin(session, link);
	return 0;
}

void recovery_find_interfaces(const struct session *session)
{
	struct diag ignored_diag = { 0 };

	netns_remember(session, &ignored_diag);
	netns_visit_all(session, repin_in_namespace, (void *)session, &ignored_diag);
}

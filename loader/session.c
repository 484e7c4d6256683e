#include "loader/session.h"

#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>

#include "loader/bpffs.h"
#include "loader/exposure.h"
#include "loader/fallback.h"
#include "loader/generation.h"
#include "loader/occupancy.h"
#include "loader/recovery.h"
#include "loader/saved.h"
#include "loader/specialise.h"

#define ROOT_PIN_PREFIX "root-"

static bool is_default(const struct session *session)
{
	return !strcmp(session->name, "default");
}

/* Returns -ENOENT if the directory is missing, or went while this waited for its turn. */
static int lock_once(struct session *session, bool create)
{
	AUTO_CLOSEDIR DIR *directory = NULL;
	struct stat locked, named;

	if (create) {
		TRY(directory_ensure(STATE_ROOT));
		TRY(directory_ensure(session->state_directory.text));
	}
	directory = opendir(session->state_directory.text);
	if (!directory)
		return -errno;
	while (flock(dirfd(directory), LOCK_EX))
		if (errno != EINTR)
			return -errno;
	if (fstat(dirfd(directory), &locked) || stat(session->state_directory.text, &named))
		return -errno;
	if (locked.st_ino != named.st_ino)
		return -ENOENT;
	session->lock = TAKE_PTR(directory);
	return 0;
}

static int lock_take(struct session *session, bool create, struct diag *diag)
{
	int status, attempts = 100;

	do
		status = lock_once(session, create);
	while (status == -ENOENT && create && --attempts);
	if (status && (create || status != -ENOENT))
		return system_fail(diag, status, "lock %s", session->state_directory.text);
	return 0;
}

static struct path shared_pin(const struct session *session, enum shared_map map)
{
	return path_of("%s/%s", session->shared_pins.text, shared_map_names[map]);
}

static int pin_directories_ensure(const struct session *session)
{
	TRY(directory_ensure(path_of("%s/xdpcls", bpffs_root()).text));
	TRY(directory_ensure(session->own_pins.text));
	if (is_default(session))
		TRY(directory_ensure(path_of("%s/xdp", bpffs_root()).text));
	return directory_ensure(session->shared_pins.text);
}

/* Returns how many of the shared maps are pinned. */
static int maps_open_pinned(struct session *session, struct diag *diag)
{
	struct maps *maps = &session->maps;
	int found = 0;

	maps_close(maps);
	memset(maps->fd, -1, sizeof(maps->fd));
	maps->open = true;
	for (enum shared_map map = 0; map < SHARED_MAPS; map++) {
		const struct path pin = shared_pin(session, map);

		maps->fd[map] = bpf_obj_get(pin.text);
		if (maps->fd[map] < 0 && maps->fd[map] != -ENOENT)
			return system_fail(diag, maps->fd[map], "open %s", pin.text);
		found += maps->fd[map] >= 0;
	}
	return found;
}

/* A failure leaves some maps missing, which the caller allows for. */
static void maps_recover(const struct session *session, struct diag *diag)
{
	uint32_t ids[SHARED_MAPS];

	if (!session->lock || !recovery_find_maps(session, ids, diag) ||
	    pin_directories_ensure(session))
		return;
	for (enum shared_map map = 0; map < SHARED_MAPS; map++) {
		AUTO_CLOSE int fd = bpf_map_get_fd_by_id(ids[map]);

		if (fd >= 0)
			bpf_obj_pin(fd, shared_pin(session, map).text);
	}
}

/* Whether the instance has no pins and no directory, and filters all the same. */
static bool is_orphaned(const struct session *session, struct diag *diag)
{
	uint32_t ids[SHARED_MAPS];

	return !session->lock && access(shared_pin(session, MAP_ROOT).text, F_OK) &&
	       recovery_find_maps(session, ids, diag);
}

static int maps_create(struct session *session, struct diag *diag)
{
	AUTO_OBJECT struct bpf_object *object = NULL;
	int status;

	TRY(object_open(&object, NULL, session->shared_pins.text, diag));
	status = bpf_object__load(object);
	if (status)
		return system_fail(diag, status, "make the maps in %s", session->shared_pins.text);
	maps_close(&session->maps);
	return maps_from_object(&session->maps, object, diag);
}

static int maps_find(struct session *session, enum session_purpose purpose, struct diag *diag)
{
	int found = maps_open_pinned(session, diag);

	if (found >= 0 && found < SHARED_MAPS) {
		maps_recover(session, diag);
		session->recovered = true;
		found = maps_open_pinned(session, diag);
	}
	TRY(found);
	if (purpose == SESSION_CHANGE) {
		int status = pin_directories_ensure(session);

		if (status)
			return system_fail(diag, status, "make %s", session->own_pins.text);
		session->created = !found;
		return found < SHARED_MAPS ? maps_create(session, diag) : 0;
	}
	if (session->maps.fd[MAP_ROOT] < 0)
		maps_close(&session->maps);
	else if (purpose == SESSION_AMEND && found < SHARED_MAPS)
		return maps_create(session, diag);
	return 0;
}

static int refuse_other_version(const struct session *session, struct diag *diag)
{
	return diag_system(diag, -EPROTO,
			   "another version of xdpcls made the maps in %s" HELP
			   "use that version, or run 'xdpcls unload' first",
			   session->shared_pins.text);
}

/* A lookup fills as many bytes as the kernel's map has, so check before the first one. */
static int maps_check(const struct session *session, struct diag *diag)
{
	for (enum shared_map map = 0; map < SHARED_MAPS; map++) {
		size_t value_size = map == MAP_TOTALS  ? sizeof(struct cpu_totals) :
				    map == MAP_BANK0   ? sizeof(struct counter_page) :
				    map == MAP_CREDITS ? sizeof(struct credit_page) :
							 sizeof(uint32_t);
		struct bpf_map_info info;

		if (!map_describe(session->maps.fd[map], &info) && info.value_size != value_size)
			return refuse_other_version(session, diag);
	}
	return 0;
}

static struct path root_pin(const struct session *session, const struct root *header)
{
	return path_of("%s/" ROOT_PIN_PREFIX ID_FORMAT, session->own_pins.text,
		       (uint64_t)header->generation);
}

static int root_reopen(const struct session *session, uint32_t id)
{
	AUTO_CLOSEDIR DIR *pins = opendir(session->own_pins.text);
	const char *name;

	while ((name = directory_next(pins, ROOT_PIN_PREFIX))) {
		int fd = map_reopen(id, path_of("%s/%s", session->own_pins.text, name).text);

		if (fd >= 0)
			return fd;
	}
	return bpf_map_get_fd_by_id(id);
}

/* Leaves @fd as it is if the slot is empty. */
static int root_open(const struct session *session, uint32_t slot, int *fd, struct diag *diag)
{
	uint32_t id;
	int status = map_slot_id(session->maps.fd[MAP_ROOT], slot, &id);

	if (!status && id)
		status = *fd = root_reopen(session, id);
	return status < 0 ? system_fail(diag, status, "open the running policy") : 0;
}

/* The same for a root whose @header has been read, which spares the look into its slot. */
static int root_open_again(const struct session *session, uint32_t slot, const struct root *header,
			   int *fd, struct diag *diag)
{
	if (!header)
		return 0;
	*fd = bpf_obj_get(root_pin(session, header).text);
	return *fd < 0 ? root_open(session, slot, fd, diag) : 0;
}

int session_open_root(const struct session *session, struct diag *diag)
{
	int fd = -ENOENT;

	TRY(root_open_again(session, ROOT_IN_FORCE, session->running, &fd, diag));
	return fd;
}

int session_open_standby(const struct session *session, struct diag *diag)
{
	int fd = -ENOENT;

	TRY(root_open_again(session, ROOT_STANDBY, session->standby, &fd, diag));
	return fd;
}

void session_sign(const struct session *session, struct root *header)
{
	_Static_assert(sizeof(header->instance) == INSTANCE_NAME_MAX, "a root holds any name");
	memcpy(header->instance, session->name, strlen(session->name));
}

static int header_read(const struct session *session, uint32_t slot, struct root **header,
		       struct diag *diag)
{
	AUTO_CLOSE int fd = -1;

	TRY(root_open(session, slot, &fd, diag));
	if (fd < 0)
		return 0;
	TRY(generation_read_header(fd, header, diag));
	if (((*header)->version & ~ROOT_HAS_TERMS) != ROOT_VERSION)
		return refuse_other_version(session, diag);
	session_sign(session, *header);
	return 0;
}

static int running_read(struct session *session, struct diag *diag)
{
	uint64_t end_ns, now_ns = monotonic_coarse_ns();

	TRY(header_read(session, ROOT_IN_FORCE, &session->running, diag));
	end_ns = session_terms(session).trial_end_ns;
	if (!end_ns)
		return 0;
	TRY(header_read(session, ROOT_STANDBY, &session->standby, diag));
	if (now_ns < end_ns) {
		session->trial_left_ns = end_ns - now_ns;
		return 0;
	}
	TRY(session_revert(session, diag));
	diag_warn(diag, NULL, "the latest policy was not confirmed in time, so %s",
		  session->running ? "the one before is in force again" : "none is in force");
	specialise_saved(session);
	exposure_warn(session, diag);
	return 0;
}

int session_begin(struct session *session, const struct xdpcls_instance *instance,
		  enum session_purpose purpose, struct diag *diag)
{
	const bool create = purpose == SESSION_CHANGE;
	struct bpf_map_info info;
	int status;

	session->name = instance->name;
	session->state_directory = path_of(STATE_ROOT "/%s", session->name);
	session->own_pins = path_of("%s/xdpcls/%s", bpffs_root(), session->name);
	session->shared_pins =
		is_default(session) ? path_of("%s/xdp/globals", bpffs_root()) : session->own_pins;

	if (!session->hushed)
		session->hushed = hush_begin();
	if (create || purpose == SESSION_AMEND)
		TRY(privilege_check(diag));
	status = bpffs_find(create, diag);
	TRY(status);
	TRY(lock_take(session, create, diag));
	if (is_orphaned(session, diag))
		TRY(lock_take(session, true, diag));
	/* With no bpffs, saved state may still lead to maps that need one to be pinned in. */
	if (!status && !session->lock)
		return 0;
	if (!status)
		TRY(bpffs_find(true, diag));
	TRY(maps_find(session, purpose, diag));
	if (!session->maps.open)
		return 0;

	status = map_describe(session->maps.fd[MAP_ROOT], &info);
	if (status)
		return system_fail(diag, status, "identify the instance");
	session->identity = info.id;
	if (session->recovered && !session->created && session->lock)
		recovery_find_interfaces(session);
	if (purpose == SESSION_REMOVE)
		return 0;
	TRY(maps_check(session, diag));
	TRY(clocks_calibrate(diag));
	/* A trial needs them without any swap. A failure comes up again before the next one. */
	if (session->recovered)
		fallbacks_restore(session, &(struct diag){ 0 });
	TRY(running_read(session, diag));
	if (session->lock)
		session_tidy(session);
	return 0;
}

void session_end(struct session *session)
{
	free(session->running);
	free(session->standby);
	maps_close(&session->maps);
	cleanup_closedir(&session->lock);
	hush_end(&session->hushed);
}

struct terms session_terms(const struct session *session)
{
	struct terms terms = session->running ? session->running->terms : (struct terms){ 0 };

	/* The standby is made anew when elements are added to it. */
	if (session->standby)
		terms.previous = session->standby->terms.policy;
	return terms;
}

bool session_can_go_back(const struct session *session)
{
	const struct terms terms = session_terms(session);

	return terms.trial_end_ns || (terms.previous && !saved_is_gone(session, terms.previous));
}

/* The time in nanoseconds, so that no file left by an earlier instance has the same id. */
uint64_t session_next_id(const struct session *session)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return MAX(now.tv_sec * NS_PER_SECOND + now.tv_nsec,
		   session->running ? session->running->generation + 1 : 1);
}

int session_mark(const struct session *session, const struct root *header,
		 const struct root *standby, struct diag *diag)
{
	const int status = occupancy_mark(session->own_pins.text, occupancy_of(header, standby));

	return status ? system_fail(diag, status, "add a pin to %s", session->own_pins.text) : 0;
}

int session_pin(const struct session *session, const struct root *header, int root_fd,
		struct diag *diag)
{
	const struct path pin = root_pin(session, header);
	int status = map_repin(root_fd, pin.text);

	return status ? system_fail(diag, status, "pin %s", pin.text) : 0;
}

static int standby_fill(const struct session *session, struct diag *diag)
{
	AUTO_CLOSE int fd = -1;
	int status;

	TRY(root_open_again(session, ROOT_IN_FORCE, session->running, &fd, diag));
	TRY(session_mark(session, NULL, session->running, diag));
	status = generation_place(&session->maps, ROOT_STANDBY, fd);
	return status ? system_fail(diag, status, "keep the running policy on standby") : 0;
}

int session_publish(struct session *session, struct root **header, int root_fd, int patch_fd,
		    struct diag *diag)
{
	const bool on_trial = (*header)->terms.trial_end_ns;
	const bool begins_trial = on_trial && !session_terms(session).trial_end_ns;

	TRY(fallbacks_restore(session, diag));
	if (begins_trial)
		TRY(standby_fill(session, diag));
	TRY(patch_fd < 0 ? generation_publish(&session->maps, root_fd, diag) :
			   generation_publish_patched(&session->maps, root_fd,
						      (*header)->patch_slot, patch_fd, diag));
	if (begins_trial)
		session->standby = TAKE_PTR(session->running);
	else if (!on_trial)
		free(TAKE_PTR(session->standby));
	free(session->running);
	session->running = TAKE_PTR(*header);
	return 0;
}

int session_reissue(struct session *session, struct root **header, int patch_fd, struct diag *diag)
{
	AUTO_CLOSE int running_fd = -1;
	AUTO_CLOSE int fd = -1;

	TRY(root_open_again(session, ROOT_IN_FORCE, session->running, &running_fd, diag));
	fd = generation_reissue(running_fd, *header, diag);
	TRY(fd);
	TRY(session_pin(session, *header, fd, diag));
	return session_publish(session, header, fd, patch_fd, diag);
}

int session_set_terms(struct session *session, struct terms terms, struct diag *diag)
{
	struct root *header = malloc(sizeof(*header));
	int status;

	if (!header)
		return diag_no_memory(diag);
	*header = *session->running;
	header->generation = session_next_id(session);
	header->terms = terms;
	status = session_reissue(session, &header, -1, diag);
	free(header);
	return status;
}

int session_revert(struct session *session, struct diag *diag)
{
	AUTO_CLOSE int fd = -1;

	TRY(fallbacks_restore(session, diag));
	TRY(root_open_again(session, ROOT_STANDBY, session->standby, &fd, diag));
	TRY(generation_publish(&session->maps, fd, diag));
	free(session->running);
	session->running = TAKE_PTR(session->standby);
	/* The trial's generated program holds this root too, and would pass for its program. A
	 * reader may lack the privilege to make a new root. */
	if (session->running)
		session_set_terms(session, session_terms(session), &(struct diag){ 0 });
	return 0;
}

int session_refuse_unloaded(const struct session *session, struct diag *diag)
{
	return diag_fail(diag, -ENOENT,
			 "instance '%s' has no policy" HELP "load one with 'xdpcls load RULES'",
			 session->name);
}

struct stores session_stores(const struct session *session)
{
	return (struct stores){ &session->maps, session->own_pins.text, monotonic_ns(),
				session->standby ? &session->standby->effects : NULL };
}

void session_tidy(const struct session *session)
{
	const struct root *running = session->running, *standby = session->standby;
	const uint64_t kept[] = { running ? running->generation : 0,
				  standby ? standby->generation : 0 };
	const struct stores stores = session_stores(session);

	occupancy_settle(&session->maps, session->own_pins.text, occupancy_of(running, standby));
	stores_settle(&stores, running ? &running->effects : NULL);
	directory_prune(session->own_pins.text, ROOT_PIN_PREFIX, kept, ARRAY_SIZE(kept));
	saved_prune(session);
}

static int directory_remove(const char *path, struct diag *diag)
{
	int status = directory_prune(path, "", NULL, 0);

	if (!status && rmdir(path) && errno != ENOENT)
		status = -errno;
	return status ? system_fail(diag, status, "remove %s", path) : 0;
}

int session_erase(const struct session *session, struct diag *diag)
{
	int status = directory_prune(session->shared_pins.text, SHARED_MAP_PREFIX, NULL, 0);

	if (status)
		return system_fail(diag, status, "remove the pins in %s",
				   session->shared_pins.text);
	TRY(directory_remove(session->own_pins.text, diag));
	TRY(directory_remove(session->state_directory.text, diag));
	/* These stay while another instance is in them. */
	rmdir(path_of("%s/xdpcls", bpffs_root()).text);
	rmdir(STATE_ROOT);
	return 0;
}

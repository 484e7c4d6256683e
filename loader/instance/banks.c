/* The pins record which banks the outer map holds, because Linux 6.1 waits for an RCU grace period
 * on each lookup in it. A bank is pinned before it is inserted, and unpinned after it is removed.
 * During a change, the pin changing-banks tells the next command that the other pins may be
 * wrong. */
#include "loader/instance/banks.h"

#include <fcntl.h>

#include "loader/instance/bank_reader.h"
#include "loader/instance/saved.h"

#define BANK_PREFIX "bank-"

#define for_each_bank(bank, set)                                  \
	for (uint32_t bank = 0; bank < COUNTER_BANKS_MAX; bank++) \
		if (isset((set)->bits, bank))

static struct path bank_pin(const struct banks *banks, uint32_t bank)
{
	return path_of("%s/" BANK_PREFIX "%u", banks->session->own_pins.text, bank);
}

static struct path changing_pin(const struct banks *banks)
{
	return path_of("%s/changing-banks", banks->session->own_pins.text);
}

static int changing_begin(const struct banks *banks)
{
	const int status = bpf_obj_pin(banks->first_fd, changing_pin(banks).text);

	return status == -EEXIST ? 0 : status;
}

static struct bank_set pins_list(const struct session *session)
{
	AUTO_CLOSEDIR DIR *pins = opendir(session->own_pins.text);
	struct bank_set pinned = { 0 };

	for (const char *name; (name = directory_next(pins, BANK_PREFIX));) {
		const unsigned long bank = strtoul(name + strlen(BANK_PREFIX), NULL, 10);

		if (bank < COUNTER_BANKS_MAX)
			setbit(pinned.bits, bank);
	}
	return pinned;
}

static void bank_keep(struct banks *banks, uint32_t bank, int fd)
{
	while (banks->count <= bank)
		banks->fd[banks->count++] = -1;
	banks->fd[bank] = fd;
}

/* Returns 1 if the outer map holds the open @bank, and otherwise 0. */
static int bank_is_in_place(const struct banks *banks, uint32_t bank)
{
	struct bpf_map_info info;
	uint32_t id;

	TRY(map_describe(banks->fd[bank], &info));
	TRY(map_slot_id(banks->outer_fd, bank, &id));
	return id == info.id;
}

static int bank_forget(struct banks *banks, uint32_t bank)
{
	close(TAKE_FD(banks->fd[bank]));
	return unlink(bank_pin(banks, bank).text) ? -errno : 0;
}

/* Drops stale pins. Checking only the last bank is enough to detect a recreated outer map. */
static int pins_check(struct banks *banks)
{
	const struct path changing = changing_pin(banks);

	if (banks->count && access(changing.text, F_OK) && errno == ENOENT &&
	    bank_is_in_place(banks, banks->count - 1) > 0)
		return 0;
	for (uint32_t bank = 0; bank < banks->count; bank++) {
		const int is_right = bank_is_open(banks, bank) ? bank_is_in_place(banks, bank) : 1;

		TRY(is_right ?: bank_forget(banks, bank));
	}
	unlink(changing.text);
	return 0;
}

/* Opens a bank whose pin may be lost. Returns 1 if the outer map holds it, and otherwise 0. */
static int bank_find(struct banks *banks, uint32_t bank)
{
	uint32_t id;
	int fd;

	if (bank_is_open(banks, bank))
		return 1;
	if (!banks->session)
		return 0;
	TRY(map_slot_id(banks->outer_fd, bank, &id));
	if (!id)
		return 0;
	fd = map_reopen(id, bank_pin(banks, bank).text);
	TRY(fd);
	bpf_obj_pin(fd, bank_pin(banks, bank).text);
	bank_keep(banks, bank, fd);
	return 1;
}

static int pins_open(struct banks *banks)
{
	const struct bank_set pinned = pins_list(banks->session);
	int found = 1;

	for_each_bank(bank, &pinned) {
		const int fd = bpf_obj_get(bank_pin(banks, bank).text);

		TRY(fd);
		bank_keep(banks, bank, fd);
	}
	TRY(pins_check(banks));
	/* Look for banks whose pins were lost. Any beyond a freed bank are found on demand. */
	for (uint32_t bank = bank_is_open(banks, 0) ? banks->count : 0;
	     bank < COUNTER_BANKS_MAX && found > 0; bank++)
		found = bank_find(banks, bank);
	return MIN(found, 0);
}

int banks_open(struct banks *banks, const struct maps *maps, const struct session *session,
	       struct diag *diag)
{
	int status;

	banks->outer_fd = maps->fd[MAP_COUNTERS];
	banks->first_fd = maps->fd[MAP_BANK0];
	banks->totals_fd = maps->fd[MAP_TOTALS];
	banks->session = session;
	status = session ? pins_open(banks) : 0;
	return status ? system_fail(diag, status, "open the counter banks") : 0;
}

void banks_close(struct banks *banks)
{
	while (banks->count)
		cleanup_close(&banks->fd[--banks->count]);
}

static int sums_read(const struct banks *banks, uint32_t bank, struct bank_sums *sums)
{
	CLEANUP(bank_reader_free) struct bank_reader reader = { .banks = banks };
	struct diag ignored_diag = { 0 };

	for (uint32_t i = 0; i < COUNTERS_PER_BANK; i++)
		TRY(bank_reader_get(&reader, bank * COUNTERS_PER_BANK + i, &sums->counter[i],
				    &ignored_diag));
	return 0;
}

/* Writes the saved sums to the first CPU, minus the pending counts that idle CPUs will still
 * add. */
static int sums_restore(const struct banks *banks, uint32_t bank)
{
	const int cpus = libbpf_num_possible_cpus();
	AUTO_ARENA struct arena scratch = { 0 };
	struct bank_sums *saved = arena_new(&scratch, struct bank_sums, 1);
	struct bank_sums *pending_sum = arena_new(&scratch, struct bank_sums, 1);
	struct counter_page *per_cpu = arena_new(&scratch, struct counter_page, MAX(cpus, 1));
	int status;

	if (!saved || !pending_sum || !per_cpu)
		return -ENOMEM;
	status = saved_sums_read(banks->session, bank, saved);
	if (status)
		return status == -ENOENT || status == -EBADMSG ? 0 : status;
	TRY(sums_read(banks, bank, pending_sum));
	for (uint32_t page = 0; page < PAGES_PER_BANK; page++) {
		for (uint32_t i = 0; i < COUNTERS_PER_PAGE; i++) {
			per_cpu->counter[i] = saved->counter[page * COUNTERS_PER_PAGE + i];
			counter_subtract(&per_cpu->counter[i],
					 pending_sum->counter[page * COUNTERS_PER_PAGE + i]);
		}
		TRY(bpf_map_update_elem(banks->fd[bank], &page, per_cpu, BPF_ANY));
	}
	return 0;
}

static int bank_make(struct banks *banks, uint32_t bank)
{
	const int fd =
		bank ? bpf_map_create(BPF_MAP_TYPE_PERCPU_ARRAY, "xdpcls_bank", sizeof(uint32_t),
				      sizeof(struct counter_page), PAGES_PER_BANK, NULL) :
		       fcntl(banks->first_fd, F_DUPFD_CLOEXEC, 0);

	if (fd < 0)
		return bank ? fd : -errno;
	bank_keep(banks, bank, fd);
	if (!banks->session)
		return 0;
	TRY(sums_restore(banks, bank));
	TRY(changing_begin(banks));
	return map_repin(fd, bank_pin(banks, bank).text);
}

/* One batch, since each update of an outer map waits for a grace period. */
static int banks_add(struct banks *banks, const struct bank_set *wanted)
{
	uint32_t keys[COUNTER_BANKS_MAX], added = 0;
	int fds[COUNTER_BANKS_MAX];

	for_each_bank(bank, wanted) {
		const int found = bank_find(banks, bank);

		TRY(found);
		if (found)
			continue;
		TRY(bank_make(banks, bank));
		keys[added] = bank;
		fds[added++] = banks->fd[bank];
	}
	if (!added)
		return 0;
	TRY(bpf_map_update_batch(banks->outer_fd, keys, fds, &added, NULL));
	if (banks->session)
		unlink(changing_pin(banks).text);
	return 0;
}

int banks_provide(struct banks *banks, const struct bank_set *wanted, struct diag *diag)
{
	const int status = banks_add(banks, wanted);

	return status ? system_fail(diag, status, "make room for the rules' counters") : 0;
}

static int banks_free(const struct session *session, const struct bank_set *unused)
{
	/* During a trial the previous policy is the standby, which keeps its banks. */
	const uint64_t previous = session->standby ? 0 : session_gen_meta(session).previous;
	AUTO_ARENA struct arena scratch = { 0 };
	struct bank_sums *sums = arena_new(&scratch, struct bank_sums, 1);
	AUTO_BANKS struct banks banks = { 0 };
	struct diag ignored_diag = { 0 };

	if (!sums)
		return -ENOMEM;
	TRY(banks_open(&banks, &session->maps, session, &ignored_diag));
	TRY(changing_begin(&banks));
	if (previous)
		TRY(saved_slots_shelve(session, previous, true));
	for_each_bank(bank, unused) {
		if (!bank_is_open(&banks, bank))
			continue;
		if (previous) {
			TRY(sums_read(&banks, bank, sums));
			TRY(saved_sums_write(session, bank, sums));
		}
		TRY(bpf_map_delete_elem(banks.outer_fd, &bank));
		TRY(bank_forget(&banks, bank));
	}
	unlink(changing_pin(&banks).text);
	return 0;
}

/* Removes the banks that @root uses from @unused. @root may be NULL. */
static int banks_spare(const struct session *session, const struct root *root,
		       struct bank_set *unused)
{
	AUTO_SLOTS struct slots slots = { 0 };
	struct diag ignored_diag = { 0 };
	int64_t loaded_at;

	if (!root)
		return 0;
	/* A rebuilt patch may use slots that no file lists. */
	if (root->patch_slot)
		return -EBUSY;
	TRY(saved_slots_read(session, root->gen_meta.policy, &slots, &loaded_at, &ignored_diag));
	for (size_t i = 0; i < slots.count; i++)
		clrbit(unused->bits, slots.at[i].number / COUNTERS_PER_BANK);
	return 0;
}

static bool is_empty(const struct bank_set *set)
{
	return !memcmp(set, &(struct bank_set){ 0 }, sizeof(*set));
}

void banks_trim(const struct session *session)
{
	struct bank_set unused = pins_list(session);

	clrbit(unused.bits, 0);
	if (!is_empty(&unused) && !banks_spare(session, session->running, &unused) &&
	    !banks_spare(session, session->standby, &unused) && !is_empty(&unused))
		banks_free(session, &unused);
}

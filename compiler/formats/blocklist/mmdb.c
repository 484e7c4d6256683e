/* MaxMind's binary databases, which DB-IP and IPinfo publish too. Each network in the search tree
 * is an entry, and the values of its record are its attributes.
 *
 * libmaxminddb is loaded only for such a file, since its licence does not go with that of
 * libnftables: see docs/install.md. */
#include <dlfcn.h>
#include <maxminddb.h>
#include <sys/mman.h>

#include "compiler/formats/blocklist/blocklist.h"
#include "compiler/formats/format.h"

#define LIBRARY "libmaxminddb.so.0"
#define METADATA_MARKER "\xab\xcd\xefMaxMind.com"

enum {
	METADATA_MAX_BYTES = 128 << 10,
	RECORD_VALUES_MAX = 4096,
	RECORD_DEPTH_MAX = 16,
	/* Networks may share a subtree, so that a small file could list more than any memory holds.
	 */
	VISITS_PER_NODE_MAX = 16,
	CACHED_RECORDS_MAX = 1 << 16,
	IPV4_DEPTH = 96, /* IPv4 is at ::/96 in a tree for IPv6 */
};

#define FUNCTIONS(F)       \
	F(MMDB_open)       \
	F(MMDB_close)      \
	F(MMDB_read_node)  \
	F(MMDB_aget_value) \
	F(MMDB_strerror)

/* Many networks share a record. */
struct cached_record {
	uint32_t offset_plus_one;
	struct description description;
	char remark[REMARK_MAX_BYTES];
};

struct reader {
#define DECLARE(name) __typeof__(name) *(name);
	FUNCTIONS(DECLARE)
	struct blocklist *list;
	MMDB_s file;
	uint64_t ipv4_node, visits_left;
	unsigned int values_left;
	struct cached_record *cache;
	size_t n_cached;
};

bool mmdb_recognise(const struct source *source)
{
	const size_t size = MIN(source->size, METADATA_MAX_BYTES);

	return memmem(source->bytes + source->size - size, size, METADATA_MARKER,
		      strlen(METADATA_MARKER));
}

static int refuse(struct reader *reader, const char *why)
{
	return diag_fail_at(reader->list->diag, ((struct place){ reader->list->place.file, 1 }),
			    "this MMDB file is damaged: %s" HELP "fetch it again", why);
}

static int check(struct reader *reader, int status)
{
	return status == MMDB_SUCCESS ? 0 : refuse(reader, reader->MMDB_strerror(status));
}

static int value_at(struct reader *reader, uint32_t offset, MMDB_entry_data_s *value)
{
	if (!reader->values_left--)
		return refuse(reader, "a record has more values than the limit of 4096");
	return check(reader, reader->MMDB_aget_value(&(MMDB_entry_s){ &reader->file, offset },
						     value, (const char *const[]){ NULL }));
}

static struct word value_text(const MMDB_entry_data_s *value, char buffer[static 24])
{
	switch (value->type) {
	case MMDB_DATA_TYPE_UTF8_STRING:
		return (struct word){ value->utf8_string, value->data_size };
	case MMDB_DATA_TYPE_BOOLEAN:
		return word_of(value->boolean ? "true" : "false");
	case MMDB_DATA_TYPE_UINT16:
		return (struct word){ buffer, snprintf(buffer, 24, "%u", value->uint16) };
	case MMDB_DATA_TYPE_UINT32:
		return (struct word){ buffer, snprintf(buffer, 24, "%u", value->uint32) };
	case MMDB_DATA_TYPE_INT32:
		return (struct word){ buffer, snprintf(buffer, 24, "%d", value->int32) };
	case MMDB_DATA_TYPE_UINT64:
		return (struct word){ buffer,
				      snprintf(buffer, 24, "%ju", (uintmax_t)value->uint64) };
	default:
		return word_of("");
	}
}

/* Names in other languages, and the numbers of places, would crowd the rest out of a remark. */
static void describe_scalar(struct reader *reader, struct word key, const MMDB_entry_data_s *value)
{
	const char *names = memmem(key.at, key.length, "names.", 6);
	char buffer[24];

	if (names && !word_is(word_from(key, names), "names.en"))
		return;
	(memmem(key.at, key.length, "geoname_id", 10) ? selector_mark : selector_describe)(
		&reader->list->selector, key, value_text(value, buffer));
}

/* Describes the value at *@offset, and moves past it. MMDB_get_entry_data_list() would do this with
 * no limit on how far pointers expand. */
static int describe(struct reader *reader, struct key_path path, uint32_t *offset,
		    unsigned int depth)
{
	MMDB_entry_data_s value, key;
	uint32_t next;

	TRY(value_at(reader, *offset, &value));
	next = value.offset_to_next;
	if (value.type != MMDB_DATA_TYPE_MAP && value.type != MMDB_DATA_TYPE_ARRAY) {
		describe_scalar(reader, key_path_word(&path), &value);
		*offset = next;
		return 0;
	}
	if (depth == RECORD_DEPTH_MAX)
		return refuse(reader, "a record nests deeper than the limit of 16");
	for (uint32_t i = 0; i < value.data_size; i++) {
		struct word name = word_of("");

		if (value.type == MMDB_DATA_TYPE_MAP) {
			TRY(value_at(reader, next, &key));
			if (key.type != MMDB_DATA_TYPE_UTF8_STRING)
				return refuse(reader, "a key is not a string");
			name = (struct word){ key.utf8_string, key.data_size };
			next = key.offset_to_next;
		}
		TRY(describe(reader, key_path_add(path, name), &next, depth + 1));
	}
	/* If the library followed a pointer, two bits of its first byte give its size. */
	*offset = value.offset == *offset ?
			  next :
			  *offset + 2 + (reader->file.data_section[*offset] >> 3 & 3);
	return 0;
}

static int add_network(struct reader *reader, u128 address, unsigned int depth, uint32_t offset)
{
	struct cached_record *cached = &reader->cache[offset % reader->n_cached];
	struct selector *selector = &reader->list->selector;
	const struct range range = range_of_prefix(address, depth, 128);
	struct entry entry = { range, word_of(""), .ipv6 = range.hi > UINT32_MAX, .is_span = true };

	if (cached->offset_plus_one != offset + 1) {
		cached->offset_plus_one = offset + 1;
		selector->description = (struct description){ 0 };
		reader->values_left = RECORD_VALUES_MAX;
		TRY(describe(reader, (struct key_path){ 0 }, &offset, 0));
		cached->description = selector->description;
		memcpy(cached->remark, selector->remark, sizeof(cached->remark));
	}
	selector->description = cached->description;
	memcpy(selector->remark, cached->remark, sizeof(cached->remark));
	return blocklist_add(reader->list, &entry);
}

/* The IPv4 tree appears again under ::ffff:0:0/96, 2001::/32 and 2002::/16. Those are left out. */
static int walk(struct reader *reader, uint32_t number, u128 address, unsigned int depth)
{
	MMDB_search_node_s node;

	if (!address && depth == IPV4_DEPTH)
		reader->ipv4_node = number;
	else if (number == reader->ipv4_node && address > UINT32_MAX)
		return 0;
	if (depth == 128 || !reader->visits_left--)
		return refuse(reader, "its search tree has a loop, or shares too many nodes");
	TRY(check(reader, reader->MMDB_read_node(&reader->file, number, &node)));
	for (int right = 0; right < 2; right++) {
		const uint8_t type = right ? node.right_record_type : node.left_record_type;
		const MMDB_entry_s *data =
			right ? &node.right_record_entry : &node.left_record_entry;
		const u128 start = address | (u128)right << (127 - depth);

		if (type == MMDB_RECORD_TYPE_SEARCH_NODE)
			TRY(walk(reader, right ? node.right_record : node.left_record, start,
				 depth + 1));
		else if (type == MMDB_RECORD_TYPE_DATA)
			TRY(add_network(reader, start, depth + 1, data->offset));
		else if (type != MMDB_RECORD_TYPE_EMPTY)
			return refuse(reader, "a node points outside the file");
	}
	return 0;
}

static int read_tree(struct reader *reader)
{
	const MMDB_metadata_s *metadata = &reader->file.metadata;

	reader->ipv4_node = UINT64_MAX;
	reader->visits_left = (uint64_t)VISITS_PER_NODE_MAX * metadata->node_count;
	reader->n_cached = MIN(metadata->node_count, CACHED_RECORDS_MAX) | 1;
	reader->cache = arena_new(&reader->list->scratch, struct cached_record, reader->n_cached);
	if (!reader->cache)
		return diag_no_memory(reader->list->diag);
	return walk(reader, 0, 0, metadata->ip_version == 4 ? IPV4_DEPTH : 0);
}

/* The library stays loaded. */
static bool find_functions(struct reader *reader)
{
	void *library = dlopen(LIBRARY, RTLD_NOW | RTLD_LOCAL);

#define FIND(name) &&(reader->name = dlsym(library, #name))
	return library FUNCTIONS(FIND);
}

/* The library opens only paths, and the bytes may have come from a pipe or from gzip. */
int mmdb_read(struct blocklist *list, const struct source *source)
{
	AUTO_CLOSE int fd = memfd_create("mmdb", MFD_CLOEXEC);
	struct reader reader = { .list = list };
	char path[32];
	int status;

	if (!find_functions(&reader))
		return diag_system(list->diag, -ENOENT,
				   "%s is an MMDB file, and " LIBRARY " is missing" HELP
				   "install the package libmaxminddb0",
				   source->name);
	if (fd < 0 || write(fd, source->bytes, source->size) != (ssize_t)source->size)
		return diag_no_memory(list->diag);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	status = reader.MMDB_open(path, MMDB_MODE_MMAP, &reader.file);
	if (status == MMDB_FILE_OPEN_ERROR)
		return diag_system(list->diag, -errno, "cannot open %s for %s" HELP "mount /proc",
				   path, source->name);
	TRY(check(&reader, status));
	list->line = (struct word){ "\n", 0 };
	status = read_tree(&reader);
	reader.MMDB_close(&reader.file);
	return status;
}

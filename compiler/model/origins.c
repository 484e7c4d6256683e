#include "compiler/model/origins.h"

#define NUMBER_MAX_BYTES ((size_t)19)

/* These two need room to have been reserved. */
static void number_put(struct origins *origins, u128 number)
{
	uint8_t *at = origins->bytes.at + origins->bytes.count;

	for (; number > UINT64_MAX; number >>= 7)
		*at++ = (uint8_t)number | 0x80;
	for (uint64_t rest = number; (*at++ = (rest & 0x7f) | (rest > 0x7f) << 7) & 0x80;)
		rest >>= 7;
	origins->bytes.count = at - origins->bytes.at;
}

static void word_put(struct origins *origins, struct word word)
{
	number_put(origins, word.length);
	if (word.length)
		memcpy(origins->bytes.at + origins->bytes.count, word.at, word.length);
	origins->bytes.count += word.length;
}

int origins_add(struct arena *arena, struct origins *origins, const struct range *element,
		unsigned int n_keys, struct place place, struct word remark)
{
	const bool starts_file = !origins->bytes.count || place.file != origins->latest_file;
	const struct word file = { place.file, starts_file ? strlen(place.file) + 1 : 0 };

	remark.length = MIN(remark.length, REMARK_MAX_BYTES);
	TRY(vec_reserve(arena, &origins->bytes,
			(2 * n_keys + 4) * NUMBER_MAX_BYTES + file.length + remark.length));
	if (starts_file) {
		number_put(origins, 0);
		word_put(origins, file);
		origins->latest_file = place.file;
	}
	number_put(origins, place.line + 1ull);
	for (unsigned int key = 0; key < n_keys; key++) {
		number_put(origins, element[key].lo);
		number_put(origins, element[key].hi - element[key].lo);
	}
	word_put(origins, remark);
	return 0;
}

int origins_append(struct arena *arena, struct origins *to, const struct origins *from)
{
	if (!from->bytes.count)
		return 0;
	TRY(vec_reserve(arena, &to->bytes, from->bytes.count));
	memcpy(to->bytes.at + to->bytes.count, from->bytes.at, from->bytes.count);
	to->bytes.count += from->bytes.count;
	to->latest_file = NULL;
	return 0;
}

static bool number_take(const struct origins *origins, size_t *next, u128 *number)
{
	*number = 0;
	for (unsigned int shift = 0; shift < 128 && *next < origins->bytes.count; shift += 7) {
		const uint8_t byte = origins->bytes.at[(*next)++];

		*number |= (u128)(byte & 0x7f) << shift;
		if (!(byte & 0x80))
			return true;
	}
	return false;
}

static bool word_take(const struct origins *origins, size_t *next, struct word *word)
{
	u128 length;

	if (!number_take(origins, next, &length) || length > origins->bytes.count - *next)
		return false;
	*word = (struct word){ (const char *)origins->bytes.at + *next, length };
	*next += length;
	return true;
}

bool origins_next(const struct origins *origins, struct origin_cursor *origin,
		  struct range *element, unsigned int n_keys)
{
	struct word file;
	u128 number;

	while (number_take(origins, &origin->next, &number) && !number) {
		if (!word_take(origins, &origin->next, &file) || !word_has(file, '\0'))
			return false;
		origin->place.file = file.at;
	}
	origin->place.line = number - 1;
	for (unsigned int key = 0; key < n_keys; key++) {
		if (!number_take(origins, &origin->next, &element[key].lo) ||
		    !number_take(origins, &origin->next, &number))
			return false;
		element[key].hi = element[key].lo + number;
	}
	return origin->place.file && word_take(origins, &origin->next, &origin->remark);
}

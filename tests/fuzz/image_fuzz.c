/* An image that is damaged and then given the right checksum is refused, or else safe to read back
 * and to run. The input is the damage, so the seeds outlast any change of the format: one byte
 * chooses the image, and each further four a section, an offset in it and a new byte. */
#include <xxhash.h>

#include "compiler/formats/print/print.h"
#include "compiler/host/walk.h"
#include "compiler/image/layout.h"
#include "compiler/metadata/metadata.h"
#include "tests/fuzz/fuzz.h"

static void damage(uint8_t *bytes, const struct image *sound, const uint8_t edit[static 4])
{
	const struct image_header *header = sound->bytes;
	const struct image_section *directory = (const void *)(header + 1);
	const size_t which = edit[0] % (header->n_sections + 1);
	size_t start = 0, size = sizeof(*header) + header->n_sections * sizeof(*directory);

	if (which < header->n_sections) {
		start = directory[which].offset;
		size = directory[which].count * directory[which].item_size;
	}
	if (size)
		bytes[start + (edit[1] << 8 | edit[2]) % size] = edit[3];
}

static void reseal(struct image_header *header, size_t size)
{
	const XXH128_hash_t hash = XXH3_128bits(header + 1, size - sizeof(*header));

	header->checksum[0] = hash.low64;
	header->checksum[1] = hash.high64;
}

static void read_back(const struct image *image)
{
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_TEXT struct text text = { 0 };
	struct compile_options options;
	struct diag diag = { 0 };

	if (memmem(image->text.at, image->text.count, "include", strlen("include")))
		return;
	if (!metadata_read(&policy, &options, image, &diag))
		policy_print(&policy, &text, NULL);
}

static void judge_frames(const struct image *image)
{
	/* Protocol, last byte of the source, and destination port. */
	static const uint16_t packets[][3] = {
		{ 6, 9, 80 }, { 6, 1, 22 }, { 17, 9, 53 }, { 17, 9, 1001 }
	};
	struct host_machine *machine;
	struct diag diag = { 0 };

	if (image_check_runnable(image, &diag) || host_machine_new(&machine, image, &diag))
		return;
	for (size_t i = 0; i < ARRAY_SIZE(packets); i++) {
		uint8_t frame[54] = { [12] = 8,
				      [14] = 0x45,
				      [17] = 40,
				      [23] = packets[i][0],
				      [26] = 192,
				      0,
				      2,
				      packets[i][1],
				      10,
				      0,
				      0,
				      1,
				      [36] = packets[i][2] >> 8,
				      (uint8_t)packets[i][2],
				      [46] = 0x50,
				      2 };

		host_machine_run(machine, frame, sizeof(frame),
				 image_interface_entry(image, "eth0"));
	}
	host_machine_free(machine);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
	static struct image samples[2];
	struct image *sound = &samples[size && *bytes & 1];
	AUTO_IMAGE struct image image = { 0 };
	struct diag diag = { 0 };
	void *copy;

	if (!sound->bytes)
		sample_compile(sound, sound != samples);
	copy = malloc(sound->size);
	if (!copy)
		abort();
	memcpy(copy, sound->bytes, sound->size);
	for (size_t at = 1; at + 4 <= size; at += 4)
		damage(copy, sound, bytes + at);
	reseal(copy, sound->size);
	if (image_open(&image, copy, sound->size, "f", &diag)) {
		require(size > 4 && strstr(diag.text, HELP), "only damage is refused, with a cure",
			"", diag.text);
		return 0;
	}
	read_back(&image);
	judge_frames(&image);
	return 0;
}

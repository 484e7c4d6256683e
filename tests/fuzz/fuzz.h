/* What the fuzz targets share. A target is NAME_fuzz.c, with NAME_seeds/ and perhaps NAME.dict. */
#pragma once

#include "compiler/image/image.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

void require(bool holds, const char *claim, const char *text, const char *detail);

/* An input may include the seeds, among which it runs, and nothing else on the machine. */
bool may_include_a_path(const uint8_t *bytes, size_t size);

/* Compiles a policy with statements and sets. With @indexed it is large enough to have an index. */
void sample_compile(struct image *image, bool indexed);

/* Reads the bytes as @format and compiles them. Aborts unless a refusal has a place, and a policy
 * that compiles prints as text that reads, prints as itself and compiles. The bytes are also
 * read for a prefilter, as a file and as the kernel's listing. */
void fuzz_reader(const char *format, const uint8_t *bytes, size_t size);

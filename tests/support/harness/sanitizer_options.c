/* A sanitizer exits with status 1 by default, as "check" does when it finds something. A test that
 * expects the one must not be content with the other. */
#define OPTIONS "exitcode=99"

const char *__asan_default_options(void);
const char *__ubsan_default_options(void);

const char *__asan_default_options(void)
{
	return OPTIONS;
}

const char *__ubsan_default_options(void)
{
	return OPTIONS;
}

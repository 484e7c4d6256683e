#include "loader/firewall/modules.h"

#include <sys/utsname.h>

#include "loader/sys/system.h"

bool module_is_loaded(const char *name)
{
	return !access(path_of("/sys/module/%s", name).text, F_OK);
}

/* /sys/module also lacks most parts that are built in, so the module's file must exist. */
bool module_is_unloaded(const char *directory, const char *name)
{
	static const char *const endings[] = { "", ".xz", ".zst", ".gz" };
	struct utsname system;

	if (module_is_loaded(name) || uname(&system))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(endings); i++) {
		const struct path file = path_of("/lib/modules/%s/kernel/%s/%s.ko%s",
						 system.release, directory, name, endings[i]);

		if (!access(file.text, F_OK))
			return module_is_loaded("kernel"); /* else /sys is not mounted */
	}
	return false;
}

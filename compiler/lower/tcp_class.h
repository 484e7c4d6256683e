/* Classes of TCP flag bytes. A test such as "syn set, ack clear" is true of bytes scattered over
 * 0-255, which would take dozens of boxes. Bytes that no rule tells apart share a class, and the
 * classes are numbered so that each test is true of few ranges of them. */
#pragma once

#include "compiler/lower/lists.h"

void tcp_classes_find(uint8_t classes[256], const struct lists *lists, const struct reach *reach);

// The part of Espressif's Arduino core that the example uses.
#include <stdio.h>
#include <stdlib.h>

static struct {
    void begin(unsigned long) {}
    void println(const char *text) { puts(text); }
    template <typename... Values> void printf(const char *format, Values... values) { ::printf(format, values...); }
} Serial;

static inline void delay(unsigned long) { exit(0); } // the sketch waits only once it has given up

void setup(), loop();

extern "C" void app_main(void) {
    for (setup();;) loop();
}

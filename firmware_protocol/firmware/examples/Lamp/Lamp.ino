// One lamp's board: a square wave on pin 9, for the lamp's driver or MOSFET.
// `vlpd firmware --arduino` prints FREQUENCY_HZ for each lamp of your site file.
#include <Vlpd.h>

// Keep it at 1250 Hz or more wherever people stay. Under 90 Hz, flicker can cause seizures.
const float FREQUENCY_HZ = 1255;

// A board with a ceramic resonator needs its measured rate: see "Clocks" in docs/hardware.md.
const uint32_t CLOCK_HZ = F_CPU;

void setup() {
  vlpd::beginLamp(FREQUENCY_HZ, CLOCK_HZ);
}

void loop() {
}

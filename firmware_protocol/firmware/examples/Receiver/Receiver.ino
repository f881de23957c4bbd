// The robot's board: the photodiode's amplifier on A0, and frames for vlpd over USB.
// `vlpd firmware --arduino` prints BOARD_NAME and FREQUENCIES_HZ for your site file.
#include <Vlpd.h>

const char BOARD_NAME[] = "top";
const float FREQUENCIES_HZ[] = {1255, 1357, 1537, 1836};

// A board with a ceramic resonator needs its measured rate: see "Clocks" in docs/hardware.md.
const uint32_t CLOCK_HZ = F_CPU;

void setup() {
  vlpd::beginReceiver(BOARD_NAME, FREQUENCIES_HZ, CLOCK_HZ);
}

void loop() {
  vlpd::pollReceiver();
}

// Gazebo's topics as lines of text. Arguments: the topics of the odometry, motors and contacts.
// Out: time, position, orientation (w first), twist, and the count of contacts so far.
// In: four rotor speeds.
#include <atomic>
#include <cstdio>
#include <functional>

#include <gz/msgs/actuators.pb.h>
#include <gz/msgs/contacts.pb.h>
#include <gz/msgs/odometry.pb.h>
#include <gz/transport/Node.hh>

int main(int, char **topics) {
  std::atomic<int> contacts{0};
  std::function<void(const gz::msgs::Contacts &)> onContacts = [&](const auto &message) {
    contacts += message.contact_size();
  };
  std::function<void(const gz::msgs::Odometry &)> onOdometry = [&](const auto &message) {
    const auto &stamp = message.header().stamp();
    const auto &at = message.pose().position();
    const auto &turn = message.pose().orientation();
    const auto &linear = message.twist().linear(), &angular = message.twist().angular();
    for (double value : {stamp.sec() + 1e-9 * stamp.nsec(), at.x(), at.y(), at.z(), turn.w(),
                         turn.x(), turn.y(), turn.z(), linear.x(), linear.y(), linear.z(),
                         angular.x(), angular.y(), angular.z()})
      std::printf("%.17g ", value);
    std::printf("%d\n", contacts.load());
    std::fflush(stdout);
  };

  gz::transport::Node node;
  auto motors = node.Advertise<gz::msgs::Actuators>(topics[2]);
  node.Subscribe(topics[1], onOdometry);
  node.Subscribe(topics[3], onContacts);
  for (double s[4]; std::scanf("%lf %lf %lf %lf", s, s + 1, s + 2, s + 3) == 4;) {
    gz::msgs::Actuators message;
    for (double speed : s) message.add_velocity(speed);
    motors.Publish(message);
  }
}

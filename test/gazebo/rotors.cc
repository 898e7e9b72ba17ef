// A Gazebo Classic 11 plugin that does the work of Harmonic's motor and odometry systems.
//
// It reads the same parameters, and trades datagrams of doubles with relay.py on loopback:
//   out: time, position (3), quaternion (w x y z), body twist (6), steps spent touching obstacles
//   in:  four rotor speeds
// The world waits for each answer, so a busy machine slows the flight but does not change it.

#include <arpa/inet.h>
#include <sys/socket.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <deque>
#include <gazebo/gazebo.hh>
#include <gazebo/physics/physics.hh>
#include <vector>

using ignition::math::Vector3d;

namespace {

struct Rotor {
  gazebo::physics::LinkPtr link;
  gazebo::physics::JointPtr joint;
  int number;
  double spin, thrustCoefficient, torqueRatio, maxSpeed, lag, drag, slowdown;
  double speed = 0;
};

class Rotors : public gazebo::ModelPlugin {
 public:
  void Load(gazebo::physics::ModelPtr model, sdf::ElementPtr settings) override {
    world = model->GetWorld();
    body = model->GetLink("base_link");
    step = world->Physics()->GetMaxStepSize();
    stepsPerMessage = std::lround(1 / (step * settings->Get<double>("odom_publish_frequency")));
    for (auto each = settings->GetElement("motor"); each; each = each->GetNextElement("motor")) {
      rotors.push_back({model->GetLink(each->Get<std::string>("linkName")),
                        model->GetJoint(each->Get<std::string>("jointName")),
                        each->Get<int>("actuator_number"),
                        each->Get<std::string>("turningDirection") == "ccw" ? 1.0 : -1.0,
                        each->Get<double>("motorConstant"), each->Get<double>("momentConstant"),
                        each->Get<double>("maxRotVelocity"), each->Get<double>("timeConstantUp"),
                        each->Get<double>("rotorDragCoefficient"),
                        each->Get<double>("rotorVelocitySlowdownSim")});
      rotors.back().joint->SetParam("fmax", 0, 1.0);
    }
    world->Physics()->GetContactManager()->SetNeverDropContacts(true);

    sockaddr_in relay{};
    relay.sin_family = AF_INET;
    relay.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    relay.sin_port = htons(settings->Get<int>("port"));
    timeval patience{60, 0};
    channel = socket(AF_INET, SOCK_DGRAM, 0);
    setsockopt(channel, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    if (connect(channel, reinterpret_cast<sockaddr*>(&relay), sizeof relay)) std::_Exit(1);
    updates = gazebo::event::Events::ConnectWorldUpdateBegin([this](const auto&) { Update(); });
  }

 private:
  void Update() {
    CountTouches();
    // Harmonic reports the mean twist of its last ten steps.
    twists.push_back({body->RelativeLinearVel(), body->RelativeAngularVel()});
    if (twists.size() > 10) twists.pop_front();
    if (++steps % stepsPerMessage == 0) Trade();

    const Vector3d axis = body->WorldPose().Rot().RotateVector(Vector3d::UnitZ);
    for (Rotor& rotor : rotors) {
      const double wanted = std::min(commands[rotor.number], rotor.maxSpeed);
      rotor.speed = wanted + (rotor.speed - wanted) * std::exp(-step / rotor.lag);
      rotor.joint->SetParam("vel", 0, rotor.spin * rotor.speed / rotor.slowdown);
      const double thrust = rotor.thrustCoefficient * rotor.speed * rotor.speed;
      const Vector3d velocity = rotor.link->WorldLinearVel();
      const Vector3d across = velocity - axis * axis.Dot(velocity);
      rotor.link->AddForce(axis * thrust - across * rotor.speed * rotor.drag);
      body->AddTorque(axis * (-rotor.spin * rotor.torqueRatio * thrust));
    }
  }

  void CountTouches() {
    const auto* manager = world->Physics()->GetContactManager();
    for (unsigned i = 0; i < manager->GetContactCount(); ++i) {
      const auto* contact = manager->GetContact(i);
      if (contact->collision1->GetModel()->GetName() == "obstacles" ||
          contact->collision2->GetModel()->GetName() == "obstacles") {
        ++touches;
        return;
      }
    }
  }

  void Trade() {
    Vector3d v, w;
    for (const auto& twist : twists) {
      v += twist.first / twists.size();
      w += twist.second / twists.size();
    }
    const auto p = body->WorldPose().Pos();
    const auto q = body->WorldPose().Rot();
    const double state[] = {world->SimTime().Double(),
                            p.X(), p.Y(), p.Z(), q.W(), q.X(), q.Y(), q.Z(),
                            v.X(), v.Y(), v.Z(), w.X(), w.Y(), w.Z(), touches};
    send(channel, state, sizeof state, 0);
    if (recv(channel, commands, sizeof commands, 0) != sizeof commands) std::_Exit(0);
  }

  gazebo::physics::WorldPtr world;
  gazebo::physics::LinkPtr body;
  gazebo::event::ConnectionPtr updates;
  std::vector<Rotor> rotors;
  std::deque<std::pair<Vector3d, Vector3d>> twists;
  double commands[4] = {};
  double step = 0, touches = 0;
  long steps = 0, stepsPerMessage = 1;
  int channel = -1;
};

}  // namespace

GZ_REGISTER_MODEL_PLUGIN(Rotors)
